-- One of the 48 multi-value networks. It learns from the share {{share}} of the set-up's training classes.
SELECT * FROM train('{{name}}', (SELECT * FROM {{setup}}_train WHERE split * 1000 % 1 < {{share}}),
    features => ['ln(conductor)', {{sums}}],
    hidden => [{{width}}, {{width}}, {{width}}, {{width}}], epochs => {{epochs}}, batch_size => {{batch}},
    learning_rate => 0.01, weight_decay => {{decay}}, validation => {{validation}}, seed => 1);

-- The corrected decision is right more often. Where the sums say little, the balanced one, which
-- the paper uses, has the better MCC. Training curves choose between them, never the test set.
INSERT INTO decisions
SELECT '{{name}}',
    (SELECT mcc(rank, predicted_rank) FROM predict('{{name}}', '{{setup}}_sample', balanced => true))
    > (SELECT mcc(rank, predicted_rank) FROM predict('{{name}}', '{{setup}}_sample'));
