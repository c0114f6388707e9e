-- Train one of the 48 multi-value networks, on the fraction {{share}} of the training classes.
SELECT * FROM train('{{name}}', (SELECT * FROM {{setup}}_train WHERE split * 1000 % 1 < {{share}}),
    features => ['{{size}}', {{sums}}],
    hidden => [{{width}}, {{width}}, {{width}}, {{width}}], epochs => {{epochs}}, batch_size => {{batch}},
    learning_rate => 0.01, weight_decay => {{decay}}, validation => {{validation}}, seed => 1);

-- The default decision is right more often. But where the sums carry little information, the
-- balanced decision, which the paper uses, has the better MCC. The choice between them is made on
-- training curves, never on the test set.
INSERT INTO decisions
SELECT '{{name}}',
    (SELECT mcc(rank, predicted_rank) FROM predict('{{name}}', '{{setup}}_sample', balanced => true))
    > (SELECT mcc(rank, predicted_rank) FROM predict('{{name}}', '{{setup}}_sample'));
