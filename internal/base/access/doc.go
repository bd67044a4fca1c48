// Package access decides who may call a service's HTTP routes.
package access
