"""What the neural networks share. They are trained with TensorFlow, and predict with NumPy alone."""
