-- Trains and scores a rank classifier on the LMFDB's curves. Run `mordell load lmfdb` first.

-- Compute the sums S0 and S5 at eight bounds, in one pass over the primes. Isogenous curves have
-- the same split key, so no isogeny class is in both the training set and the test set.
CREATE OR REPLACE TABLE lmfdb_sums AS
SELECT curve, conductor, rank, root_number, split_key(curve) AS split,
       s0(curve, [1000, 5000, 10000, 20000, 30000, 40000, 50000, 100000]) AS s0,
       s5(curve, [1000, 5000, 10000, 20000, 30000, 40000, 50000, 100000]) AS s5
FROM lmfdb;

-- Train on 60 % of the isogeny classes. The root number is a feature because nearly every wrong
-- prediction from the sums alone has the wrong parity.
SELECT * FROM train('lmfdb_rank', (SELECT * FROM lmfdb_sums WHERE split < 0.6),
    label => 'rank', features => ['ln(conductor)', 's0', 's5', 'root_number'],
    hidden => [64, 64, 64, 64], epochs => 2, seed => 1);

-- Predict the ranks in another 20 % of the classes.
CREATE OR REPLACE TABLE lmfdb_predictions AS
SELECT curve, rank, predicted_rank, confidence
FROM predict('lmfdb_rank', (SELECT * FROM lmfdb_sums WHERE split >= 0.8));

-- Show the first test curve of each rank, with its LMFDB label and its torsion order.
SELECT DISTINCT ON (l.rank)
       l.label, curve, l.torsion_order, l.rank, p.predicted_rank, round(p.confidence, 4) AS confidence
FROM lmfdb_predictions p JOIN lmfdb l USING (curve)
ORDER BY l.rank, l.conductor, l.label;

SELECT true_rank, predicted_rank, count, round(percent, 3) AS percent
FROM confusion_matrix('lmfdb_predictions') WHERE count > 0;

SELECT round(mcc(rank, predicted_rank), 4) AS mcc FROM lmfdb_predictions;
