-- 1. Store some Balakrishnan curves of small height, with their analytic ranks and the sums
--    S0 and S5 at eight bounds.
CREATE TABLE curves AS
SELECT curve, conductor, analytic_rank(curve) AS rank, split_key(curve) AS split,
       s0(curve, [1000, 5000, 10000, 20000, 30000, 40000, 50000, 100000]) AS s0,
       s5(curve, [1000, 5000, 10000, 20000, 30000, 40000, 50000, 100000]) AS s5
FROM height_curves(1e7) WHERE conductor <= 1e8;

SELECT rank, count(*) AS curves, round(avg(s0[8]), 3) AS mean_s0 FROM curves GROUP BY rank ORDER BY rank;

-- 2. Train a network on 60 % of the isogeny classes.
SELECT * FROM train('demo', (SELECT * FROM curves WHERE split < 0.6),
    label => 'rank', features => ['ln(conductor)', 's0', 's5'], seed => 1);

-- 3. Predict the ranks in another 20 % of the classes, and compare them with the analytic ranks.
CREATE TABLE predictions AS
SELECT * FROM predict('demo', (SELECT * FROM curves WHERE split >= 0.8));

SELECT curve, conductor, rank AS analytic_rank, predicted_rank, round(confidence, 3) AS confidence
FROM predictions ORDER BY rank DESC, conductor, curve LIMIT 5;

SELECT true_rank, predicted_rank, count, round(percent, 2) AS percent
FROM confusion_matrix('predictions') WHERE count > 0;

SELECT round(mcc(rank, predicted_rank), 4) AS mcc FROM predictions;
