package compat

import (
	"fmt"
	"strings"
)

// upgradeFormat takes the last step of an upgrade, with the released proxy still running.
func (u *upgrade) upgradeFormat() {
	u.await("the upgrade to name the released proxy", func() bool {
		u.oldProxy.get(families[0].key(1))
		if !u.holds(`SELECT count(*) > 0 FROM stoker.reports WHERE at > now() - interval '2 s' AND body -> 'format' IS NULL`) {
			return false
		}
		refused := u.tryCLI(today{}, "upgrade")
		if refused.status == 0 {
			u.t.Fatalf("the upgrade went ahead beside a busy proxy of the release: %s", refused.stdout)
		}
		return strings.Contains(refused.stderr, "a proxy or an application")
	})

	// A frozen proxy sends no report, as one that has long been idle.
	check(u.t, u.oldProxy.Freeze())
	u.await("the upgrade", func() bool { return u.tryCLI(today{}, "upgrade").status == 0 })
	check(u.t, u.oldProxy.Thaw())
	for _, through := range []reader{u.newProxy, u.library} {
		through.sync()
		u.wantWarm("after the upgrade", through)
	}
	changedRows := u.revise()
	for _, through := range []reader{u.newProxy, u.library} {
		through.sync()
		u.wantFresh("after the upgrade and a write", through)
	}
	u.wantPurges(changedRows)
	u.newProxy.wantPlainKeys("after the upgrade", u.plainKeys)
	u.wantTheReleaseShutOut()
}

// wantTheReleaseShutOut checks that a process which cannot read the state any more does not act on the one that it has.
func (u *upgrade) wantTheReleaseShutOut() {
	before := u.oldProxy.loads()
	for row := range 20 {
		key := families[0].key(row + 1)
		want := u.newProxy.get(key)
		got, err := u.oldProxy.redis.Get(u.ctx(), key).Result()
		if err == nil && (got != want || u.oldProxy.loads() == before) {
			u.t.Fatalf("the released proxy gives %q for %s with no query, and today's gives %q", got, key, want)
		}
	}
	if err := u.oldProxy.redis.Set(u.ctx(), "counter-0", "overwritten", 0).Err(); err == nil {
		u.t.Error("the released proxy still writes plain keys")
	}

	const takeRole = `UPDATE %s.roles SET holder = 'OLD', expires_at = now() + interval '4 s' WHERE role = 'capturer'`
	if _, err := u.db.Exec(u.ctx(), fmt.Sprintf(takeRole, u.schema())); err == nil {
		u.t.Error("a process of the release can still take a role")
	}
}
