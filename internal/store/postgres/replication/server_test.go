package replication

import "testing"

func TestWhichSettingsCouldMakeCaptureTheStandby(t *testing.T) {
	for setting, want := range map[string]bool{
		``:                               false,
		`replica`:                        false,
		`stoker_capture_2`:               false,
		`*`:                              true,
		`ANY 1 (replica, *)`:             true,
		`FIRST 1 (a,"Stoker_Capture",b)`: true,
	} {
		if got := couldBeStandby(setting, "stoker_capture"); got != want {
			t.Errorf("%q gave %v, want %v", setting, got, want)
		}
	}
}
