// Package record defines the key-value record that psfpd stores.
package record

// Record is a key and its value. A nil Value deletes the key.
type Record struct {
	Key, Value []byte
}
