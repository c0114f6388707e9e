-- Labels the candidates by descent, and trains the two networks of the built-in model.

-- f[38] and f[39] are the bounds from the quick descent, or −1 if none was run. That is so where the
-- L-series gives the rank (f[35] > 0), and where the conductor is large.
CREATE TABLE IF NOT EXISTS features AS
SELECT curve, family, descent_features(curve) AS f FROM candidates
WHERE twist_key(curve) NOT IN (SELECT twist_key(curve) FROM tests);

-- A longer descent is run where the quick one left two ranks of the same parity.
CREATE TABLE IF NOT EXISTS further AS
SELECT family, f, descent(curve) AS bounds FROM features WHERE f[39] - f[38] > 1;

-- The largest curves of Mestre's families are the only ones of rank above 10. Their coverings take seconds,
-- so they are labelled with their Selmer rank, which is only an upper bound. f[23] is the root number, or 0
-- if the discriminant was not factored.
CREATE TABLE IF NOT EXISTS largest AS
SELECT family, f, try(selmer_rank(curve)) AS rank FROM features
WHERE family = 'mestre' AND f[39] < 0 AND f[35] = 0 AND f[23] <> 0 AND torsion_order(curve) = 1;

-- If the bounds differ by 1, the upper one is the rank by the parity conjecture. Leaving such curves out
-- would leave out the curves whose generators are large. Curves with a wider gap get no label.
CREATE OR REPLACE VIEW labelled AS
SELECT family, f, f[39]::BIGINT AS rank FROM features WHERE f[39] >= 0 AND f[39] - f[38] <= 1
UNION ALL
SELECT family, f, bounds.upper FROM further WHERE bounds.upper - bounds.lower <= 1
UNION ALL
SELECT * FROM largest WHERE rank IS NOT NULL;

-- The first network also reads the bound from the Selmer group, f[37].
SELECT * FROM train('descent', (SELECT * FROM labelled WHERE f[39] >= 0), features => ['f[1:37]'],
    hidden => [64, 64], epochs => 4, batch_size => 1024, learning_rate => 0.01, weight_decay => 0.03, validation => 0);

-- The second network reads only the features that need no factoring, and is trained on large curves.
SELECT * FROM train('unfactored', (SELECT * FROM labelled WHERE f[1] > 52), features => ['f[1:22]'],
    hidden => [64, 64], epochs => 30, batch_size => 256, learning_rate => 0.01, weight_decay => 0.1, validation => 0);

SELECT family, count(*) AS curves, max(rank) AS largest_rank FROM labelled GROUP BY family ORDER BY family;
VACUUM;
