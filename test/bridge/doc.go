// Package bridge sends real frames through the built binary in network namespaces: through a machine cell,
// and in comparison with the Linux bridge.
package bridge
