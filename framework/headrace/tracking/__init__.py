"""MLflow. A run's folder is the record; the store gets a copy of it afterwards."""
