-- The main job on real curves. It needs `mordell load lmfdb`.

-- The 16 sums, in one pass over the primes. Isogenous curves share their split key.
CREATE OR REPLACE TABLE lmfdb_sums AS
SELECT curve, conductor, rank, root_number, split_key(curve) AS split,
       s0(curve, [1000, 5000, 10000, 20000, 30000, 40000, 50000, 100000]) AS s0,
       s5(curve, [1000, 5000, 10000, 20000, 30000, 40000, 50000, 100000]) AS s5
FROM lmfdb;

-- Train on 60 % of the isogeny classes. Nearly all that the sums alone get wrong has the wrong parity.
SELECT * FROM train('lmfdb_rank', (SELECT * FROM lmfdb_sums WHERE split < 0.6),
    label => 'rank', features => ['ln(conductor)', 's0', 's5', 'root_number'],
    hidden => [64, 64, 64, 64], epochs => 2, seed => 1);

-- Predict another 20 %.
CREATE OR REPLACE TABLE lmfdb_predictions AS
SELECT curve, rank, predicted_rank, confidence
FROM predict('lmfdb_rank', (SELECT * FROM lmfdb_sums WHERE split >= 0.8));

-- The first of those curves of each rank, with its label and torsion.
SELECT DISTINCT ON (l.rank)
       l.label, curve, l.torsion_order, l.rank, p.predicted_rank, round(p.confidence, 4) AS confidence
FROM lmfdb_predictions p JOIN lmfdb l USING (curve)
ORDER BY l.rank, l.conductor, l.label;

SELECT true_rank, predicted_rank, count, round(percent, 3) AS percent
FROM confusion_matrix('lmfdb_predictions') WHERE count > 0;

SELECT round(mcc(rank, predicted_rank), 4) AS mcc FROM lmfdb_predictions;
