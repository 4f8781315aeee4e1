"""The optimisers: the exact NLP of Han, Verhagen and Tumova, its two baselines, and SQP."""
