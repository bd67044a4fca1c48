package env

import "testing"

func TestOnlyAMadeUpNameIsATrials(t *testing.T) {
	name := NewTrialName()
	if !name.Trial() || name.Check() != nil || name == NewTrialName() {
		t.Errorf("%q is not a new trial's name", name)
	}
	for _, chosen := range []Name{"", "trial", "trial_", "trial_1", "trial_0123456789abcdef", name + "0", name[:len(name)-1], trialName("a;b c'de")} {
		if chosen.Trial() {
			t.Errorf("%q passes for a trial's name", chosen)
		}
	}
}

func TestATrialLeavesARealDeploymentsServersAlone(t *testing.T) {
	deployed := Env{Name: "shop", DatabaseURL: "db", KafkaBrokers: []string{"k"}, CDNToken: "c", AWSKeyID: "a", RedisPass: "r"}
	trial := deployed.ForTrial()
	if !trial.Name.Trial() || trial.DatabaseURL != "db" || trial.KafkaBrokers != nil || trial.CDNToken+trial.AWSKeyID+trial.RedisPass != "" {
		t.Errorf("got %+v", trial)
	}
}
