package test

import (
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/stokercache/stoker/internal/dev/local"
	"github.com/stokercache/stoker/internal/dev/testenv"
)

// It changes only the first block, the ports and the deployment's name. A comment in a block is text that the commands before it must print.
func TestTheWalkThrough(t *testing.T) {
	testenv.Binary(t, "admin")
	r := bare(t, testenv.Options{})
	s := r.shards(3)
	script := fmt.Sprintf("set -e\nREDIS1=%s REDIS2=%s REDIS3=%s\n", s[0].Addr, s[1].Addr, s[2].Addr)
	addrs := map[string]string{}
	for _, program := range []string{"admin", "warmup-worker", "invalidator", "proxy", "redis"} {
		var err error
		addrs[program], err = local.FreeAddr()
		r.Check(err)
		if program != "redis" {
			script += fmt.Sprintf("%s() { STOKER_LISTEN=%s %q \"$@\"; }\n", program, addrs[program], testenv.Binary(t, program))
		}
	}
	for _, block := range regexp.MustCompile("(?s)```sh\n(.*?)```").FindAllStringSubmatch(r.readFile("../docs/walkthrough.md"), -1)[1:] {
		script += regexp.MustCompile(`(?m)^# (.*)`).ReplaceAllString(block[1], "echo 'WANT $1'")
	}
	output, err := os.Create(r.file(""))
	r.Check(err)
	cmd := exec.CommandContext(r.Ctx(), "bash", "-c", strings.NewReplacer("-p 7379", "-p "+local.Port(addrs["redis"]), "--confirm stoker", "--confirm "+r.Env.Name.Postgres()).Replace(script))
	cmd.Env = append(r.Variables(), "PATH="+os.Getenv("PATH"), "STOKER_ADMIN_TOKEN=", "STOKER_ADMIN_URL="+addrs["admin"], "STOKER_PROXY_LISTEN="+addrs["redis"])
	cmd.Dir, cmd.Stdout, cmd.Stderr, cmd.SysProcAttr = t.TempDir(), output, output, &syscall.SysProcAttr{Setpgid: true}
	r.Check(cmd.Start())
	err = cmd.Wait()
	_ = syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) // the functions above stand between its kill and the services
	r.Check(output.Close())
	printed := r.readFile(output.Name())
	steps := regexp.MustCompile("(?s)(.*?)WANT ([^\n]*)\n").FindAllStringSubmatch(printed, -1)
	for _, step := range steps {
		if !strings.Contains(step[1], step[2]) {
			t.Errorf("want %q in:\n%s", step[2], step[1])
		}
	}
	if err != nil || len(steps) < 8 || r.Number(`SELECT count(*) FROM pg_replication_slots WHERE slot_name = $1::text`, r.Env.Name.Postgres()) > 0 {
		t.Errorf("%v after:\n%s", err, printed)
	}
}
