"""The methods of Han, Verhagen and Tumova: their exact smooth NLP, and its two baselines."""
