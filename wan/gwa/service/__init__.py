"""`smgw gwa serve`: between the market's control API and a fleet of gateways."""
