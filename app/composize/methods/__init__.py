"""One module for each sample size method, and the pipeline that sizes and checks one."""
