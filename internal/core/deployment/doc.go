// Package deployment holds the state that all processes of a deployment go by during one epoch.
package deployment
