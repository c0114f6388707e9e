-- Tests the functions on curves against each other and against Cremona's tables. Run
-- `mordell load lmfdb` first. By the formula of Birch and Swinnerton-Dyer, the order of Sha from the
-- stored generators is a square, and that takes heights, periods, Tamagawa numbers, torsion and
-- L-values that are all right.
WITH classes AS (
    SELECT isogeny_class, string_agg(curve, ' ' ORDER BY length(label), label) AS members
    FROM lmfdb GROUP BY isogeny_class),
computed AS (
    SELECT isogeny_class, analytic_sha(curve, lmfdb_generators(curve)) AS sha,
        array_to_string(isogenous_curves(curve), ' ') AS members
    FROM lmfdb)
SELECT count(sha) AS curves,
    max(abs(sha - pow(greatest(round(sqrt(sha)), 1), 2))) AS farthest_from_a_square,
    round(max(sha)) AS largest_sha,
    count(*) FILTER (WHERE computed.members <> classes.members) AS wrong_classes
FROM classes JOIN computed USING (isogeny_class);
