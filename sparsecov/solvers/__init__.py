"""The engines, the driver that runs them and the certificate that judges them."""
