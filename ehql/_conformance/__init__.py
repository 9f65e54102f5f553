"""What a plugin must do, as checks. `ehql.testing` and ``ehql check-backend`` run them."""
