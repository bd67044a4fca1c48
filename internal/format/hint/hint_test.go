package hint

import "testing"

func TestAMessageNamesTheProgramThatWasCalled(t *testing.T) {
	for admin, stoker := range map[string]string{
		"run `admin apply` again":                        "run `stoker apply` again",
		"start `admin serve`, or see `admin status`":     "start `stoker run`, or see `stoker status`",
		"fits \"a\\\"b\": run `admin shard add ID ADDR`": "fits \"a\\\"b\": run `stoker shard add ID ADDR`",
		"a lone \" and `admin sync`":                     "a lone \" and `stoker sync`",
	} {
		if got := Stoker.Reword(admin); got != stoker {
			t.Errorf("stoker says %q, want %q", got, stoker)
		}
		if got := Admin.Reword(stoker); got != admin {
			t.Errorf("admin says %q, want %q", got, admin)
		}
	}
}

func TestOnlyCommandsAreReworded(t *testing.T) {
	for _, message := range []string{
		"the admin service, with the admin token",
		"no family fits \"`admin apply`\" or \"x\\\"`stoker run`\"",
		"`redis-cli --cluster`, `admins apply` and `stoker.yaml`",
		"`stoker init`, `stoker dev` and `stoker run --only proxy`",
	} {
		for _, program := range []Program{Admin, Stoker, "proxy"} {
			if got := program.Reword(message); got != message {
				t.Errorf("%s says %q, want %q", program, got, message)
			}
		}
	}
}

func TestSprintfLeavesAUsersData(t *testing.T) {
	const text = "`admin sync`"
	got := Stoker.Sprintf("`admin get` %s %q %s %3d %-3s|", text, text, Verbatim(text), 7, "a")
	if want := "`stoker get` `stoker sync` \"`admin sync`\" `admin sync`   7 a  |"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}
