// Package clients runs the files of examples/clients, with the real clients,
// against the real agent.
package clients
