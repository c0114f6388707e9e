-- Trains and scores networks that read the root number and the L-series, on the Balakrishnan curves
-- with N ≤ 10^9. Run `mordell load balakrishnan` first. The script also needs a table `tests` with
-- the columns curve, conductor and rank, whose ranks come from an independent source.

-- A 59th of the curves is enough for training. The isogeny classes of the test curves are left out.
CREATE OR REPLACE TABLE beyond AS
SELECT *, root_number(curve) AS w,
    [log_conductor(curve), ln(real_period(curve)), ln(tamagawa_product(curve)), independent_points(curve, 1e4)] AS others,
    s0(curve, [100, 300, 1000]) AS s0, s5(curve, [100, 300, 1000]) AS s5,
    l_sums(curve, 1e3) AS l3, l_sums(curve, 1e4) AS l4, l_sums(curve, 1e5) AS l5
FROM (
    SELECT curve, conductor, rank, false AS is_test FROM balakrishnan
    WHERE (1009 * a4 + a6) % 59 = 0 AND split_key(curve) NOT IN (SELECT split_key(curve) FROM tests)
    UNION ALL SELECT curve, conductor, rank, true FROM tests);

CREATE OR REPLACE VIEW beyond_train AS SELECT * FROM beyond WHERE NOT is_test;
CREATE OR REPLACE VIEW beyond_test AS SELECT * FROM beyond WHERE is_test;

-- The analytic rank depends on which values of the L-series are zero, so the features apply asinh,
-- which compresses the large values and keeps the small ones apart.
SELECT * FROM train('to_1e3', 'beyond_train', hidden => [64, 64], batch_size => 512, learning_rate => 0.01,
    features => ['w', 'others', 's0', 's5', '[asinh(l3[1]), asinh(l3[2]), asinh(l3[3]), asinh(l3[4]), asinh(l3[5])]']);
SELECT * FROM train('to_1e4', 'beyond_train', hidden => [64, 64], batch_size => 512, learning_rate => 0.01,
    features => ['w', 'others', '[asinh(9 * l4[1]), asinh(9 * l4[2]), asinh(9 * l4[3]), asinh(9 * l4[4])]']);
SELECT * FROM train('to_1e5', 'beyond_train', hidden => [64, 64], batch_size => 512, learning_rate => 0.01,
    features => ['w', '[asinh(99 * l5[1]), asinh(99 * l5[2]), asinh(99 * l5[3]), asinh(99 * l5[4])]']);
SELECT * FROM train('top_range', (SELECT * FROM beyond_train WHERE conductor <= 1e8),
    hidden => [64, 64], batch_size => 512, learning_rate => 0.01,
    features => ['w', '[asinh(99 * l5[1]), asinh(99 * l5[2]), asinh(99 * l5[3]), asinh(99 * l5[4])]']);

SELECT 'to_1e3' AS model, count(*) AS curves, mcc(rank, predicted_rank) AS mcc FROM predict('to_1e3', 'beyond_test')
UNION ALL SELECT 'to_1e4', count(*), mcc(rank, predicted_rank) FROM predict('to_1e4', 'beyond_test')
UNION ALL SELECT 'to_1e5', count(*), mcc(rank, predicted_rank) FROM predict('to_1e5', 'beyond_test')
UNION ALL SELECT 'top_range', count(*), mcc(rank, predicted_rank)
FROM predict('top_range', (SELECT * FROM beyond WHERE conductor > 1e8))
ORDER BY model;
