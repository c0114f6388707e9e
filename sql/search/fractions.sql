-- Searches the family y² = x³ − x + t² for curves of high rank, with t running through fractions.
-- The family has rank 2 over Q(t): see E. Brown and B. T. Myers, Elliptic curves from Mordell to
-- Diophantus and back, 2002.
CREATE OR REPLACE TABLE brown_myers AS
SELECT t, curve, score FROM sieve('[0,0,0,-1,t^2]', numerators => [1, 3000], denominators => [1, 30],
    keep => 20, bounds => [2000, 20000], survivors => 2000);

SELECT t, round(score, 3) AS s0, independent_points(curve, 1e5), predict_rank(curve), rank_bound(curve)
FROM brown_myers ORDER BY score;

SELECT t, bounds.lower AS lower, bounds.upper AS upper, bounds.assumes AS assumes
FROM (SELECT t, score, descent(curve) AS bounds FROM brown_myers) ORDER BY score;

-- Write one curve on each line, for PARI's readvec or for mwrank.
COPY (SELECT minimal_model(curve) FROM brown_myers ORDER BY score) TO 'brown_myers.txt'
STORED AS CSV OPTIONS ('format.has_header' 'false', 'format.delimiter' ';');
