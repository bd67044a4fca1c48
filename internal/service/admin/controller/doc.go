// Package controller joins the parts of the admin service into the one Controller that the API calls.
//
// Any admin process takes requests, and writes them to Postgres. The one that leads carries them out,
// by running a fixed list of duties. Read controller.go first: it wires the parts and has that list.
//
// The parts are the packages beside this one. Each does the I/O for decisions that are made in core:
//
//	leader     the election, the running of duties, and upkeep
//	moves      queueing, steering and carrying out changes of the ring      (core/move)
//	repair     checking shards, mending them, forcing them out and back in  (core/health)
//	configure  apply, the hold on changed families, import and teardown     (core/activation)
//	regroup    changing the prefixes that the ring keeps together           (core/together)
//	inspect    status, doctor, explain, locate and the dashboard's overview
//	audit      comparing cached values with Postgres
//	rollcall   calling every server at once, for the parts above
//
// Safety does not rest on there being one leader. Each step is a transaction that checks
// the epoch, and the shards refuse to be swept or emptied under an old one.
package controller
