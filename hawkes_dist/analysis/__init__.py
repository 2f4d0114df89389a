"""What is done with a model once there is one."""
