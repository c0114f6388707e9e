-- Queries that must print the same in one process and on a cluster. tests/program/cluster.rs makes the tables.

-- All of these leaves the client.
SELECT a4, a6, s0(curve, [100, 300]), s5(curve, 1e3), aplist(curve, 20), split_key(curve, 7) FROM t ORDER BY a4, a6;
SELECT a4, a6, analytic_rank(curve), l_leading(curve), l_sums(curve, 100), rank_bound(curve, 1.2), s0(curve, NULL)
    FROM t WHERE height < 3000 ORDER BY 1, 2;
SELECT curve, conductor(curve), root_number(curve), minimal_model([16 * a4, 64 * a6]), predict_rank(curve)
    FROM t WHERE a4 = 5 ORDER BY curve;
SELECT curve, s0(curve, 1000) FROM t ORDER BY conductor DESC, curve LIMIT 700 OFFSET 13;
SELECT curve, s0(curve, 1000) FROM t ORDER BY s0(curve, 100), curve LIMIT 300;
SELECT curve FROM t WHERE s0(curve, 100) < -1 ORDER BY a6, a4 LIMIT 25;
SELECT * FROM (SELECT * FROM t ORDER BY height, curve LIMIT 900) WHERE s0(curve, 50) < 0 LIMIT 200;
SELECT curve, s5(curve, 100) FROM t ORDER BY height, curve OFFSET 1000;
SELECT count(*), count(DISTINCT conductor), min(s0(curve, 100)) FROM (SELECT * FROM t WHERE a6 > 0);
SELECT count(s) FROM (SELECT s0(curve, 10) AS s FROM t LIMIT 777);
SELECT root_number(curve) AS w, count(*), max(s5(curve, 100)), mcc(a4 % 2, a6 % 2) FROM t GROUP BY 1 ORDER BY 1;
SELECT a4 % 3, a6 % 2, count(*) FROM t GROUP BY ROLLUP (a4 % 3, a6 % 2) ORDER BY 1, 2;
SELECT a4, array_agg(a6 ORDER BY a6), median(conductor), first_value(curve ORDER BY a6) FROM t GROUP BY a4 ORDER BY a4;
SELECT DISTINCT ON (conductor) conductor, curve FROM t ORDER BY conductor, curve;
SELECT curve, rank() OVER (PARTITION BY a4 ORDER BY s0(curve, 100)), row_number() OVER (ORDER BY curve),
    sum(a6) OVER (ORDER BY a4, a6 ROWS 2 PRECEDING) FROM t ORDER BY curve;
SELECT a4, a6, unnest(aplist(curve, 7)) AS a FROM t ORDER BY 1, 2, 3;
SELECT a4, a6, CASE WHEN a4 > 0 THEN s0(curve, 10 + a4) END FROM t ORDER BY 1, 2;
SELECT l.label, t.height, s0(t.curve, 100) FROM t JOIN lmfdb l USING (curve) ORDER BY 1;
SELECT n, m, curve FROM u LEFT JOIN t ON n = conductor ORDER BY 1, 2, 3;
SELECT n, m, curve FROM u FULL JOIN t ON n = conductor AND m < a4 ORDER BY 1, 2, 3;
SELECT p, sum(ap(curve, p)) FROM t, primes(30) GROUP BY p ORDER BY p;
SELECT n, count(*) FROM u JOIN t ON n > conductor GROUP BY n ORDER BY n;
SELECT curve FROM t WHERE conductor IN (SELECT n FROM u) ORDER BY 1;
SELECT n FROM u WHERE NOT EXISTS (SELECT 1 FROM t WHERE conductor = n) ORDER BY 1;
SELECT count(*) FROM t WHERE a4 NOT IN (SELECT m FROM u);
SELECT count(*) FROM t WHERE a4 NOT IN (SELECT m FROM u WHERE m > 2);
SELECT curve, s0(curve, 100) FROM t WHERE conductor > (SELECT avg(conductor) FROM t) ORDER BY 1;
SELECT n, (SELECT count(*) FROM t WHERE conductor = n) FROM u ORDER BY 1;
SELECT a4 FROM t UNION ALL SELECT n FROM u UNION ALL SELECT max(a6) FROM t UNION ALL SELECT 7
    UNION ALL SELECT p FROM primes(500) UNION ALL SELECT value FROM range(9) ORDER BY 1;
(SELECT a4 FROM t UNION SELECT m FROM u) EXCEPT SELECT p FROM primes(10) ORDER BY 1;
SELECT a4, count(*) FROM t GROUP BY a4 UNION ALL SELECT m, count(*) FROM u GROUP BY m ORDER BY 1, 2;
SELECT t, curve, s0(curve, 100) FROM family('[1 - t, -t, -t, 0, 0]', numerators => [-30, 30], denominators => [1, 9])
    ORDER BY numerator, denominator;
SELECT count(*), sum(conductor) FROM height_curves(1e5) WHERE conductor <= 5000;
SELECT count(*) FROM height_curves(1e5);
SELECT count(curve) FROM (SELECT * FROM height_curves(1e12) LIMIT 3);
SELECT p, ap('[0,0,1,-1,0]', p) FROM primes(2000) ORDER BY p;
SELECT value, s0([10^40 + 1, 7], value), s0([1, value], 100) FROM generate_series(2, 300) ORDER BY 1;
SELECT * FROM range(700, -300, -7) UNION ALL SELECT * FROM generate_series(0, 1000, 10)
    UNION ALL SELECT * FROM range(0, 1000, 10) UNION ALL SELECT * FROM range(5, 5) UNION ALL SELECT * FROM generate_series(5, 5)
    UNION ALL SELECT * FROM generate_series(-9223372036854775807, 9223372036854775807, 4611686018427387904) ORDER BY 1;
SELECT count(*) FROM (SELECT DISTINCT a4, a6 % 5 FROM t LIMIT 105), range(3);
SELECT curve(cremona_label), curve FROM lmfdb ORDER BY label;
SELECT s0('[0,0,1,-1,0]', 10000), 100000000000000000000 * conductor('[0,1]');
SELECT n::DECIMAL(20, 3) / 7, n / 3.0, to_timestamp(n), {'n': n, 'm': [m, NULL]}, n::TEXT || 'é"', NULL, n > m,
    arrow_cast(m::TEXT, 'Dictionary(Int32, Utf8)'), n::TEXT LIKE '1%', m IN (1, 2, 3, 4, NULL), try_cast(n AS TINYINT)
    FROM u ORDER BY n, m;

-- Parts of these stay with the client.
SELECT a4, count(*) FROM (SELECT * FROM t ORDER BY height, curve OFFSET 1000) GROUP BY a4 ORDER BY a4;
SELECT a4, count(*) FROM (SELECT * FROM t ORDER BY height, curve LIMIT 700 OFFSET 13) GROUP BY a4 ORDER BY a4;
SELECT count(*), max(value) FROM range(TIMESTAMP '2020-01-01', TIMESTAMP '2020-03-01', INTERVAL '1 day');
SELECT count(*) FROM range(TIMESTAMP '2020-01-01', TIMESTAMP '2020-03-01', INTERVAL '1 day'), t;
SELECT n, count(curve) FROM u LEFT JOIN t ON n > 4 * conductor GROUP BY n ORDER BY n;
SELECT n, count(*) FROM t RIGHT JOIN u ON n > 4 * conductor GROUP BY n ORDER BY n;
SELECT count(*), count(n), count(curve) FROM u FULL JOIN t ON n > 4 * conductor;
SELECT n FROM u WHERE NOT EXISTS (SELECT 1 FROM t WHERE conductor < n) ORDER BY 1;
SELECT curve, height - (SELECT max(n) FROM u) FROM t ORDER BY 1;
SELECT curve, (SELECT n FROM u WHERE n = -3) FROM t ORDER BY 1;
SELECT r.curve, t.height, s0(r.curve, 100) FROM read_curves('mine.txt') r LEFT JOIN t USING (curve) ORDER BY 1;
SELECT * FROM confusion_matrix((SELECT * FROM lmfdb), 'rank', 'analytic_rank(curve)');
WITH RECURSIVE r(k) AS (SELECT min(n) FROM u UNION ALL SELECT k + 9 FROM r WHERE k < 0) SELECT * FROM r ORDER BY k;
SELECT table_name, sum(row_count) FROM system.files GROUP BY 1 ORDER BY 1;
SELECT count(*) FROM information_schema.tables, t;
