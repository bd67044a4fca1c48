package test

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/stokercache/stoker/internal/base/loop"
	"github.com/stokercache/stoker/internal/dev/testenv"
	"github.com/stokercache/stoker/internal/dev/testenv/testserver"
	"github.com/stokercache/stoker/internal/dev/workload"
)

// STOKER_TEST_SCREENSHOTS names a folder to keep the pictures in.
func TestTheDashboardInChromium(t *testing.T) {
	chromium, libraries := testserver.Tool(t, "chromium"), testenv.Clients(t)
	r := bare(t, testenv.Options{})
	r.Env.ViewToken = "view"
	const items, markup = 4000, `note:<img src=x onerror="document.title='broken'">`
	var all []*testenv.Shard
	for i := range 4 {
		all = append(all, r.Shard(fmt.Sprint("s", i+1), "--maxmemory", "8mb"))
	}
	r.Check(workload.Stock(r.Ctx(), r.DB, workload.IDs(items)))
	r.setUp(`CREATE TABLE notes (name text PRIMARY KEY)`, "audit: {rate: 100}"+fmt.Sprintf(workload.Families, "1s")+"\n"+`  - {name: note, key: "note:<name>", table: notes}`, all[:3]...)
	c := r.Client()
	r.readAll(c, workload.Keys(items))
	r.awaitHotKeys(items)
	defer workload.Traffic{DB: r.DB, Clients: []workload.Cache{c}, Items: items, Reads: 3000, Writes: 10}.Start(t.Context()).Stop()

	browse := func(part string) {
		cmd := exec.CommandContext(t.Context(), "node", "dashboard/check.js", part)
		cmd.Env = append(os.Environ(), "NODE_PATH="+filepath.Join(libraries, "node_modules"), "CHROMIUM="+chromium, "URL="+r.Admin.URL, "TOKEN="+r.Env.AdminToken,
			"SPARE="+all[3].Addr, "MARKUP="+markup, "PICTURES="+cmp.Or(os.Getenv("STOKER_TEST_SCREENSHOTS"), t.TempDir()))
		if output, err := cmd.CombinedOutput(); err != nil {
			t.Fatalf("%s: %v: %s", part, err, output)
		}
	}
	browse("resize")
	if r.Number(`SELECT count(*) FROM stoker.changes WHERE caller LIKE 'dashboard at %'`) != 4 || len(r.State().Nodes()) != 3 {
		t.Error("want a start, a pause, a resume and a cancel, each recorded")
	}

	ctx, stop := context.WithCancel(t.Context())
	reading := async(func() bool {
		for loop.Sleep(ctx, 10*time.Millisecond) {
			_, _ = c.GetMany(ctx, slices.Repeat([]string{markup}, 20)...)
		}
		return true
	})
	defer reading()
	defer stop()
	browse("guards")
}
