package test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"net/http"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/santhosh-tekuri/jsonschema/v6"

	"github.com/stokercache/stoker/internal/dev/stack"
	"github.com/stokercache/stoker/internal/dev/testenv"
	"github.com/stokercache/stoker/internal/dev/testenv/testserver"
)

func TestTheAlertsGrafanaAndTheDocsNameRealMetrics(t *testing.T) {
	promtool := testserver.Tool(t, "promtool")
	r := bare(t, testenv.Options{})
	alerts, dashboard, runbook := r.readFile("../deploy/prometheus/alerts.yml"), r.readFile("../deploy/grafana/stoker.json"), r.readFile("../docs/runbook.md")
	var grafana struct {
		Panels []struct{ Targets []struct{ Expr string } }
	}
	r.Check(json.Unmarshal([]byte(dashboard), &grafana))
	queries := "groups:\n- name: panels\n  rules:\n"
	for i, panel := range grafana.Panels {
		for j, target := range panel.Targets {
			queries += fmt.Sprintf("  - {record: panel%d_%d, expr: %q}\n", i, j, strings.ReplaceAll(target.Expr, "$__rate_interval", "1m"))
		}
	}
	for _, args := range [][]string{{"test", "rules", "../deploy/prometheus/alerts_test.yml"}, {"check", "rules", r.file(queries)}} {
		if output, err := exec.Command(promtool, args...).CombinedOutput(); err != nil {
			t.Errorf("promtool %q: %s", args, output)
		}
	}
	for _, alert := range regexp.MustCompile(`alert: (\w+)`).FindAllStringSubmatch(alerts, -1) {
		if !strings.Contains(runbook, "\n## "+alert[1]+"\n") || !strings.Contains(r.readFile("../deploy/prometheus/alerts_test.yml"), "alertname: "+alert[1]+"\n") {
			t.Errorf("%s has no section in the runbook, or no test", alert[1])
		}
	}

	r.setUp(kvTable, kvFamilies, r.Shard("s0", "--maxmemory", "100mb"))
	proxy := r.Dial(r.Proxy())
	proxy.Want("STOKER.SYNC", "+OK", "MGET "+strings.Join(keysOf("kv:", 100), " "), "*100…")
	r.awaitHotKeys(100)
	r.Do(add(r.Shard("s1")))
	name, docs := regexp.MustCompile(`stoker_[a-z0-9_]+`), r.readFile("../docs/monitoring.md")
	missing, exported := name.FindAllString(alerts+dashboard+runbook+docs, -1), ""
	defer func() {
		if len(missing) > 0 {
			t.Errorf("no service exports %q", missing)
		}
	}()
	// These have no series in a deployment that is well and has no CDN. The tests of the CDN and of the slot read them.
	missing = slices.DeleteFunc(missing, func(name string) bool { return name == "stoker_cdn_calls_total" || name == "stoker_slot_obstacle" })
	r.Await("every metric to be exported", func() bool {
		exported = ""
		for _, svc := range append(everyService, stack.Proxy) {
			text, err := r.Instances(svc)[0].Fetch(r.Ctx(), "/metrics")
			r.Check(err)
			exported += text
		}
		missing = slices.DeleteFunc(missing, func(name string) bool {
			return strings.Contains(exported, "# TYPE "+strings.TrimSuffix(name, "_bucket")+" ")
		})
		return len(missing) == 0
	})
	for _, metric := range regexp.MustCompile(`# TYPE (stoker_\w+)`).FindAllStringSubmatch(exported, -1) {
		if !strings.Contains(docs, "`"+metric[1]) {
			t.Errorf("the docs lack %s", metric[1])
		}
	}
	for _, label := range regexp.MustCompile(`(\w+)=~?\\?"([\w|]+)\\?"`).FindAllStringSubmatch(alerts+dashboard, -1) {
		for value := range strings.SplitSeq(label[2], "|") {
			// Prometheus adds the job.
			if label[0] != `job="stoker"` && !strings.Contains(exported, label[1]+`="`+value+`"`) {
				t.Errorf("no series has %s=%s", label[1], value)
			}
		}
	}
	byFamily, byShard := r.Count("stoker_reads_total", `family="kv"`, `source="postgres"`), r.Count("stoker_shard_read_seconds_count", `shard="s0"`)
	if strings.Contains(exported, "kv:") || byFamily != 100 || byShard != 100 {
		t.Errorf("want no key in a label, and 100 reads by family and by shard: got %v and %v", byFamily, byShard)
	}
}

func TestEveryRouteAnswersAsTheOpenAPIFileSays(t *testing.T) {
	r := bare(t, testenv.Options{})
	r.Env.ViewToken = "view"
	r.Exec(kvTable)
	r.Run(everyService...)
	path, err := filepath.Abs("../schemas/openapi.json")
	r.Check(err)
	var file struct {
		Paths map[string]map[string]struct{ Security []map[string][]string }
	}
	r.Check(json.Unmarshal([]byte(r.readFile(path)), &file))
	compiler, untried := jsonschema.NewCompiler(), map[string]bool{}
	for route, methods := range file.Paths {
		for method := range methods {
			untried[method+" "+route] = true
		}
	}
	call := func(status int, method, target, body string) {
		t.Helper()
		route, _, _ := strings.Cut(regexp.MustCompile(`/\d+$`).ReplaceAllString(target, "/{id}"), "?")
		send := func(token string) (int, []byte) {
			request, err := http.NewRequestWithContext(r.Ctx(), strings.ToUpper(method), r.Admin.URL+target, strings.NewReader(body))
			r.Check(err)
			request.Header.Set("Authorization", "Bearer "+token)
			response, err := http.DefaultClient.Do(request)
			r.Check(err)
			defer func() { _ = response.Body.Close() }()
			reply, err := io.ReadAll(response.Body)
			r.Check(err)
			return response.StatusCode, reply
		}
		validate := func(part string, text []byte) {
			t.Helper()
			schema, err := compiler.Compile(path + "#/paths/" + strings.NewReplacer("/", "~1", "{", "%7B", "}", "%7D").Replace(route) + "/" + method + "/" + part + "/content/application~1json/schema")
			r.Check(err)
			value, err := jsonschema.UnmarshalJSON(bytes.NewReader(text))
			r.Check(err)
			if schema.Validate(value) != nil {
				t.Errorf("%s %s: %v in %s", method, target, schema.Validate(value), text)
			}
		}
		if viewed, _ := send("view"); (viewed == http.StatusForbidden) != (len(file.Paths[route][method].Security) == 1) {
			t.Errorf("%s %s gave the view token %d", method, target, viewed)
		}
		got, reply := send(r.Env.AdminToken)
		if got != status {
			t.Fatalf("%s %s gave %d %s", method, target, got, reply)
		}
		validate(map[bool]string{true: "responses/200", false: "responses/default"}[status == 200], reply)
		if strings.HasPrefix(body, "{") && status == 200 {
			validate("requestBody", []byte(body))
		}
		delete(untried, method+" "+route)
	}
	look := func() {
		for _, route := range []string{"status", "overview", "hot-keys", "changes", "diagnosis"} {
			call(200, "get", "/v1/"+route, "")
		}
	}
	look()
	s := r.shards(2)
	pool, err := json.Marshal([]byte("a: {redis: true, servers: ['" + s[0].Addr + ":1']}"))
	r.Check(err)
	call(200, "post", "/v1/imports", `{"dry_run": true, "file_base64": `+string(pool)+`}`)
	call(422, "put", "/v1/config", "version: 2")
	r.Do(add(s[0]))
	call(200, "post", "/v1/config/plan", "version: 1"+kvFamilies)
	call(200, "put", "/v1/config", "version: 1"+kvFamilies)
	call(200, "post", "/v1/sync?timeout=1m", "")
	call(200, "post", "/v1/upgrade", "")
	call(422, "post", "/v1/adoptions", `{"fresh": true}`)
	for _, route := range []string{"value", "location", "explanation"} {
		call(200, "get", "/v1/"+route+"?key=kv:1", "")
	}
	call(200, "post", "/v1/audits", `{"shard": "s0", "count": 10}`)
	call(200, "post", "/v1/invalidations", `{"keys": ["kv:1"]}`)
	r.Check(r.Stop(stack.Worker))
	adding := `{"kind": "add", "shards": [{"id": "s1", "addr": "` + s[1].Addr + `"}]}`
	call(200, "post", "/v1/moves/preview", adding)
	call(200, "post", "/v1/moves", adding)
	call(200, "post", "/v1/moves/steer", `{"action": "pause"}`)
	call(200, "get", "/v1/moves/2", "")
	call(404, "get", "/v1/moves/99", "")
	look()
	call(200, "post", "/v1/teardown", `{"confirm": "`+r.Env.Name.Postgres()+`"}`)
	if len(untried) > 0 {
		t.Errorf("not tried: %v", slices.Sorted(maps.Keys(untried)))
	}
}
