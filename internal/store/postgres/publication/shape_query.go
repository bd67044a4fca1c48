package publication

// shapesSQL returns a Shape for each table, with the columns in the order of its fields. It takes no lock
// on the tables, so it never waits for a migration. The hashes are stored, so what goes into them must not change.
//
// $1 and $2 are the tables' schemas and names, $3 is the publication, and $4 is whether that is Stoker's own.
const shapesSQL = shapesWith + `
	SELECT ` + definitionSQL + `, ` + storageSQL + `, ` + publishedSQL + `, ` + identitySQL + `, ` + spellingsSQL + `,
		coalesce((SELECT relrowsecurity FROM pg_class WHERE oid = named.oid), false), ` + frameSQL + `, ` + columnsSQL + `, ` + attachedSQL +
	shapesFrom + `
	ORDER BY named.n`

// shapesWith finds the tables that were asked for (named), all that lie under each (tree), and those
// that have rows (leaves). n is the place of the named table among the arguments.
const shapesWith = `
	WITH RECURSIVE named AS (
		SELECT n, schema, name, to_regclass(format('%I.%I', schema, name))::oid AS oid
		FROM unnest($1::text[], $2::text[]) WITH ORDINALITY AS t (schema, name, n)
	), tree AS (
		SELECT n, oid, false AS attached FROM named
		UNION ALL SELECT n, inhrelid, attached OR NOT ` + bornSQL + ` FROM pg_inherits JOIN tree ON inhparent = tree.oid
	), leaves AS (
		SELECT tree.n, tree.attached, c.oid, c.relfilenode,
			c.relkind = 'r' AND c.relpersistence = 'p' AND (c.relispartition OR c.oid = named.oid) AS reported,
			c.relnamespace::regnamespace::text AS schema, c.relname,
			ARRAY(SELECT attname::text FROM pg_attribute a
				WHERE attrelid = c.oid AND attnum > 0 AND NOT attisdropped AND (c.relreplident = 'f' OR EXISTS (
					SELECT FROM pg_index i
					WHERE indrelid = c.oid AND indimmediate AND indisvalid AND attnum = ANY ((indkey::int2[])[0:indnkeyatts - 1])
						AND CASE c.relreplident WHEN 'd' THEN indisprimary WHEN 'i' THEN indisreplident END))) AS identity
		FROM tree JOIN named USING (n) JOIN pg_class c ON c.oid = tree.oid WHERE c.relkind <> 'p')`

// shapesFrom joins each named table to the publication (p), its place there (r), a summary of its columns,
// and one of the types that they are made of. Built-in types, whose oids are below 16384, never change.
const shapesFrom = `
	FROM named
		LEFT JOIN pg_publication p ON p.pubname = $3::text
		LEFT JOIN pg_publication_rel r ON r.prpubid = p.oid AND r.prrelid = named.oid,
		LATERAL (SELECT array_agg(attname::text) AS names, string_agg(a.xmin::text, ' ' ORDER BY attnum) AS touched,
			string_agg(concat_ws(' ', attnum, attname, atttypid, atttypmod, attcollation), ' ' ORDER BY attnum) AS definition
			FROM pg_attribute a WHERE attrelid = named.oid AND attnum > 0 AND NOT attisdropped) columns,
		LATERAL (WITH RECURSIVE inner_types (oid) AS (
				SELECT atttypid FROM pg_attribute WHERE attrelid = named.oid AND attnum > 0 AND atttypid >= 16384
				UNION SELECT part FROM inner_types JOIN pg_type t USING (oid),
					unnest(ARRAY[typbasetype, typelem] || ARRAY(SELECT atttypid FROM pg_attribute WHERE attrelid = typrelid)) part
				WHERE part >= 16384)
			SELECT string_agg(concat_ws(' ', t.oid, ARRAY(SELECT enumlabel FROM pg_enum WHERE enumtypid = t.oid ORDER BY oid),
				ARRAY(SELECT attname FROM pg_attribute WHERE attrelid = typrelid ORDER BY attnum)), ' ' ORDER BY t.oid) AS definition
			FROM inner_types JOIN pg_type t USING (oid)) types`

// definitionSQL gives Definition.
const definitionSQL = `
	md5(concat_ws(' ', named.oid, columns.definition, types.definition, p.oid, CASE WHEN $4 THEN p.xmin::text END, r.oid))`

// storageSQL gives Touched, Files, Leaves and Links.
const storageSQL = `
	md5(coalesce(columns.touched, '')),
	md5(ARRAY(SELECT relfilenode FROM leaves l WHERE l.n = named.n ORDER BY oid)::text),
	ARRAY(SELECT oid FROM leaves l WHERE l.n = named.n ORDER BY oid),
	ARRAY(SELECT concat_ws(' ', t.oid, i.xmin, c.relfilenode)
		FROM tree t JOIN pg_inherits i ON inhrelid = t.oid JOIN pg_class c ON c.oid = t.oid
		WHERE t.n = named.n AND t.oid <> named.oid ORDER BY t.oid)`

// publishedSQL gives Published. Debezium's publication need not name the table, if it covers every leaf.
const publishedSQL = `
	coalesce(p.pubinsert AND p.pubupdate AND p.pubdelete AND p.pubtruncate
		AND coalesce(to_jsonb(r) ->> 'prqual', to_jsonb(r) ->> 'prattrs') IS NULL AND NOT p.pubviaroot
		AND CASE WHEN $4 OR r.oid IS NOT NULL THEN r.oid IS NOT NULL
			ELSE NOT EXISTS (SELECT FROM leaves l WHERE l.n = named.n AND NOT EXISTS (
				SELECT FROM pg_publication_tables t
				WHERE t.pubname = $3::text AND t.tablename = l.relname AND quote_ident(t.schemaname) = l.schema)) END, false)`

// identitySQL gives Safe and Identity. From version 18 on, Postgres refuses to update a published table whose identity has a
// generated column, unless the publication has such columns. Stoker's own does not.
const identitySQL = `
	named.oid IS NOT NULL
		AND NOT EXISTS (SELECT FROM leaves l WHERE l.n = named.n AND NOT (reported AND cardinality(identity) > 0))
		AND (NOT $4 OR current_setting('server_version_num')::int < 180000 OR NOT EXISTS (
			SELECT FROM leaves l JOIN pg_attribute a ON a.attrelid = l.oid
			WHERE l.n = named.n AND a.attgenerated <> '' AND a.attname::text = ANY (l.identity))),
	ARRAY(SELECT name FROM unnest(columns.names) name
		WHERE NOT EXISTS (SELECT FROM leaves l WHERE l.n = named.n AND name <> ALL (identity)))`

// spellingsSQL gives Spellings. A type's modifier counts only with Debezium, whose values are read by it.
const spellingsSQL = `
	coalesce((SELECT jsonb_object_agg(attname, concat_ws(' ',
			CASE WHEN typname IN ('int2', 'int4', 'int8') THEN 'integer' WHEN typname = 'varchar' THEN 'text' ELSE typname::text END,
			CASE WHEN NOT $4 AND typname IN ('numeric', 'timestamp') THEN atttypmod END,
			(SELECT 'nondeterministic' FROM pg_collation WHERE oid = attcollation AND NOT collisdeterministic)))
		FROM pg_attribute JOIN pg_type t ON t.oid = atttypid WHERE attrelid = named.oid AND attnum > 0 AND NOT attisdropped), '{}')`

// frameSQL gives Frame.
const frameSQL = `md5(concat_ws(' ', named.oid, p.oid, CASE WHEN $4 THEN p.xmin::text END, r.oid))`

// columnsSQL gives Columns. A column of a type that is not built in changes with any such type of the table, and a generated one with its expression.
const columnsSQL = `
	coalesce((SELECT jsonb_object_agg(attname, jsonb_build_object('touched', a.xmin::text, 'definition',
			md5(concat_ws(' ', attnum, atttypid, atttypmod, attcollation,
				CASE WHEN atttypid >= 16384 THEN types.definition END,
				(SELECT oid FROM pg_attrdef WHERE adrelid = attrelid AND adnum = attnum AND attgenerated <> '')))))
		FROM pg_attribute a WHERE attrelid = named.oid AND attnum > 0 AND NOT attisdropped), '{}')`

// attachedSQL gives Attached.
const attachedSQL = `ARRAY(SELECT oid FROM leaves l WHERE l.n = named.n AND attached)`

// bornSQL says that the table inhrelid was created as a partition. ATTACH writes to the catalog's row of each column,
// so one that the very command has written which made the table's row type has never been attached.
const bornSQL = `EXISTS (
	SELECT FROM pg_class c JOIN pg_type t ON t.oid = c.reltype JOIN pg_attribute a ON a.attrelid = c.oid
	WHERE c.oid = inhrelid AND a.attnum > 0 AND a.attinhcount > 0 AND a.xmin = t.xmin AND a.cmin = t.cmin)`
