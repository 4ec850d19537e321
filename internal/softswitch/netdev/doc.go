// Package netdev reads and changes the Linux interfaces of the embedded switch: their link state,
// offloads, tc filters and segmenters.
//
// Every change belongs to the interface, not to the process. It survives a crash, the
// kernel removes it with the interface, and any later process can revert it with Restore.
package netdev
