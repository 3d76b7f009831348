"""The bridge to ROS 2. Only `graph` and `display` need ROS. Its limits are judgements."""
