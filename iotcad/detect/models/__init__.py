"""What a site has learned about itself: forecasts, Gaussians, virtual sensors, and how they are stored."""
