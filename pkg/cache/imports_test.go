package cache

import (
	"os/exec"
	"regexp"
	"testing"
)

func TestApplicationsLinkNoKafkaAndServicesNoFake(t *testing.T) {
	for packages, unwanted := range map[[4]string]string{
		{".", "../ring", "../shards", "../events"}:                                                 "kafka|franz|prometheus|goose|cobra",
		{"../../cmd/admin", "../../cmd/warmup-worker", "../../cmd/invalidator", "../../cmd/proxy"}: "franz|testcontainers|internal/dev",
	} {
		deps, err := exec.Command("go", append([]string{"list", "-deps"}, packages[:]...)...).Output()
		if found := regexp.MustCompile(".*(" + unwanted + ").*").Find(deps); err != nil || found != nil {
			t.Errorf("%v import %s (%v)", packages, found, err)
		}
	}
}
