-- Trains the two networks of the built-in model. The script `run` imports the tables `labels` and `tests`.
-- The ranks in `labels` come from PARI. To those we add analytic ranks, for conductors just above the
-- range in which the built-in model computes the analytic rank itself.
CREATE OR REPLACE TABLE labelled AS
SELECT curve, rank, family FROM labels
UNION ALL
SELECT curve, analytic_rank(curve), 'analytic' FROM height_curves(1e9)
WHERE conductor BETWEEN 2.5e9 AND 1e10 AND (a4 * 7919 + a6) % 499 = 0;

CREATE OR REPLACE TABLE evidence AS
SELECT curve, family, split, f,
    -- A rank from Mestre's families is only a lower bound. It is raised by 1 if its parity
    -- contradicts the root number, f[23].
    CASE WHEN f[23] = 2 * (rank % 2) - 1 THEN rank + 1 ELSE rank END AS rank
FROM (SELECT *, split_key(curve) AS split, rank_features(curve) AS f FROM labelled)
WHERE split NOT IN (SELECT split_key(curve) FROM tests);

-- The first network is for curves that have an L-series (f[24], which is log N, is positive), but
-- whose analytic rank the primes up to 10^5 do not determine (f[35] is 0).
SELECT * FROM train('factored', (SELECT * FROM evidence WHERE f[24] > 0 AND f[35] = 0), features => ['f[1:34]'],
    hidden => [64, 64], epochs => 30, batch_size => 512, learning_rate => 0.01, weight_decay => 0.3, validation => 0);

-- The second network reads only the features that need no factoring. It is trained on large curves,
-- because only their discriminants are hard to factor.
SELECT * FROM train('unfactored', (SELECT * FROM evidence WHERE f[1] > 45), features => ['f[1:22]'],
    hidden => [64, 64], epochs => 30, batch_size => 256, learning_rate => 0.01, weight_decay => 0.3, validation => 0);

VACUUM;
