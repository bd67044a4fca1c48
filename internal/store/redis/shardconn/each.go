package shardconn

import "sync"

// Each runs call for all places at once, such as shards or masters. It returns the errors of those that failed, or nil.
func Each[Place comparable](places []Place, call func(Place) error) map[Place]error {
	errs := make([]error, len(places))
	var running sync.WaitGroup
	for i, place := range places {
		if i == len(places)-1 { // so that one place costs no goroutine
			errs[i] = call(place)
		} else {
			running.Go(func() { errs[i] = call(place) })
		}
	}
	running.Wait()

	var failed map[Place]error
	for i, err := range errs {
		if err == nil {
			continue
		}
		if failed == nil {
			failed = map[Place]error{}
		}
		failed[places[i]] = err
	}
	return failed
}
