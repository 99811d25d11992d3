"""One module per problem file format."""
