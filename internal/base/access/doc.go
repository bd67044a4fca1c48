// Package access decides who may call a service's HTTP routes. Read guard.go first: a Guard turns strangers away,
// and gives each request that it lets through a Caller, whose Level the route then checks.
package access
