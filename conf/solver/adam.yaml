# Adam on the parameters' logarithms.
name: adam
