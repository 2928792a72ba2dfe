"""Hierarchical models: a population of subjects, from the learned likelihood of one."""
