"""A coarse model of a recipe, on a mesh that is made from the fine one."""
