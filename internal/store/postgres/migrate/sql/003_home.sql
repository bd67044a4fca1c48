-- home names the database that the deployment is bound to. The admin service sets it when it first starts.
-- adopted is the generation that `admin adopt` last began, whose repairs keep the plain keys of earlier ones.
ALTER TABLE stoker.deployment ADD home text, ADD adopted text;
