-- One of the 48 multi-value networks. It learns from the share {{share}} of the set-up's training
-- classes, and is tested on the whole test set.
SELECT * FROM train('{{name}}', (SELECT * FROM {{setup}}_train WHERE split * 1000 % 1 < {{share}}),
    features => ['ln(conductor)', {{sums}}],
    hidden => [{{width}}, {{width}}, {{width}}, {{width}}], epochs => {{epochs}}, batch_size => {{batch}},
    learning_rate => 0.01, weight_decay => {{decay}}, validation => {{validation}}, seed => 1);

INSERT INTO outcomes
SELECT '{{name}}', * FROM confusion_matrix((SELECT * FROM predict('{{name}}', '{{setup}}_test')));
