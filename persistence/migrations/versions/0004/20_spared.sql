-- Release 0.3.0 kept the adjustments that a change of terms spares as one entry among the loans.
ALTER TABLE balances ADD spared NUMERIC NOT NULL DEFAULT 0;
UPDATE balances
   SET spared = CAST(
           jsonb_path_query_first(loans, '$[*] ? (@.source == "adjustment")') ->> 'quantity'
           AS numeric),
       loans = jsonb_path_query_array(loans, '$[*] ? (@.source != "adjustment")')
 WHERE loans @> '[{"source": "adjustment"}]';
ALTER TABLE balances ALTER spared DROP DEFAULT;
