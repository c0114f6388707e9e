-- Score one network on the whole test set of its set-up.
INSERT INTO outcomes
SELECT '{{name}}', * FROM confusion_matrix((
    SELECT * FROM predict('{{name}}', '{{setup}}_test', balanced => {{balanced}})));
