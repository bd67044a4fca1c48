package test

import (
	"encoding/json"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/stokercache/stoker/internal/core/heat"
	"github.com/stokercache/stoker/internal/dev/testenv"
	"github.com/stokercache/stoker/internal/service/admin/api"
	"github.com/stokercache/stoker/internal/service/admin/inspect"
)

func TestHotKeysCoversPlainKeys(t *testing.T) {
	testenv.Binary(t, "admin")
	r := bare(t, testenv.Options{})
	r.Env.AdminToken = "the-admin-token-of-this-test"
	r.Env.ViewToken = "the-view-token-of-this-test"
	r.setUp(kvTable, kvFamilies, r.Shard("s0"))
	addr := r.Proxy()
	first, other := r.Dial(addr), r.Dial(addr)

	long := "secret:" + strings.Repeat("n", 1<<20)
	const binary = "secret:\x00\xff\x1b"
	other.Want("SELECT 3", "+OK")
	first.Want("SET secret:big "+strings.Repeat("v", 2<<20), "+OK")

	var report heat.Report
	r.Await("the keys to be reported", func() bool {
		for range 100 {
			first.Want("GET kv:1", "$3 old")
			other.Want("SET "+binary+" in", "+OK")
		}
		first.Want("SET "+long+" "+strings.Repeat("v", 5000), "+OK")
		var err error
		report, err = r.Admin.HotKeys(r.Ctx())
		r.Check(err)
		return slices.ContainsFunc(report.Hottest, func(u heat.Usage) bool { return u.Key == "kv:1" && !u.Plain }) &&
			slices.ContainsFunc(report.Hottest, func(u heat.Usage) bool { return u.Key == `secret:\x00\xff\x1b` && u.Plain && u.Database == 3 }) &&
			slices.ContainsFunc(report.Biggest, func(u heat.Usage) bool { return strings.Contains(u.Key, "n… (1048583 bytes") && len(u.Key) < 300 })
	})
	if biggest := report.Biggest[0]; biggest.Key != "secret:big" || biggest.Bytes < 2<<20 {
		t.Errorf("the biggest is %+v", biggest)
	}
	r.cli(0, `BIGGEST.*"secret:big" \(plain, db 0\) +\d+\n.*"secret:\\x00\\xff\\x1b" \(plain, db 3\)`, "hot-keys")

	viewer := api.Client{URL: r.Admin.URL, Token: r.Env.ViewToken}
	seen, err := viewer.HotKeys(r.Ctx())
	r.Check(err)
	request, err := http.NewRequestWithContext(r.Ctx(), http.MethodGet, viewer.URL+"/v1/overview", nil)
	r.Check(err)
	request.Header.Set("Authorization", "Bearer "+viewer.Token)
	response, err := http.DefaultClient.Do(request)
	r.Check(err)
	defer func() { _ = response.Body.Close() }()
	var overview inspect.Overview
	r.Check(json.NewDecoder(response.Body).Decode(&overview))
	for _, keys := range []heat.Report{seen, overview.Now.Keys} {
		text, err := json.Marshal(keys)
		if err != nil || strings.Contains(string(text), "secret") || !strings.Contains(string(text), "kv:1") || !keys.Biggest[0].Hidden {
			t.Errorf("the view token sees %s (%v)", text, err)
		}
	}

	// The first release's admin service would show what a report has under keys.
	if r.Number(r.Control.SQL(`SELECT count(*) FROM stoker.reports WHERE body ->> 'keys' LIKE '%secret%'`)) > 0 {
		t.Error("a plain key is reported among the families' keys")
	}
	r.awaitHotKeys(1)
	if r.Number(r.Control.SQL(`SELECT count(*) FROM stoker.hot_keys WHERE key <> 'kv:1'`)) > 0 {
		t.Error("a plain key is recorded for warm-ups")
	}
}
