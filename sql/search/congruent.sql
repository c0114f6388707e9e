-- Searches the congruent-number curves y² = x³ − t²x for high rank. N. F. Rogers found rank 5 at
-- t = 48272239.
CREATE OR REPLACE TABLE congruent AS
SELECT t, curve, score FROM sieve('[0,0,0,-t^2,0]', numerators => [1, 50000000], keep => 20, survivors => 100000);

-- Show a proven lower bound on the rank, a predicted rank, and an upper bound on the analytic rank
-- that assumes GRH.
SELECT t, round(score, 3) AS s0, independent_points(curve, 1e6), predict_rank(curve), rank_bound(curve, 2.3)
FROM congruent ORDER BY score;

-- Prove the ranks by descent. Where the two bounds differ, a larger effort may find the missing points.
SELECT t, bounds.lower AS lower, bounds.upper AS upper
FROM (SELECT t, score, descent(curve) AS bounds FROM congruent) ORDER BY score;

-- Write one curve on each line. For an independent check, run `mwrank < congruent.txt`, or in gp:
-- apply(e -> ellrank(ellinit(e))[1..2], readvec("congruent.txt"))
COPY (SELECT minimal_model(curve) FROM congruent ORDER BY score) TO 'congruent.txt'
STORED AS CSV OPTIONS ('format.has_header' 'false', 'format.delimiter' ';');
