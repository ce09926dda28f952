package kv

// Format 1 is a bbolt file with four buckets. Numbers are big-endian.
//
//	meta    "format" -> "1"
//	heads   name -> CRC-32C (4), size (8), lscache.v1.Value without its data
//	data    name -> CRC-32C (4), the data
//	expiry  expires_at (8), name -> nothing
//
// Each CRC covers the name and what follows the CRC. Heads lie apart from data so that a scan
// reads no data. testdata/format-1.db must open in every later release.

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"

	bolt "go.etcd.io/bbolt"
	"google.golang.org/protobuf/proto"

	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

const format = "1"

var (
	metaBucket   = []byte("meta")
	headsBucket  = []byte("heads")
	dataBucket   = []byte("data")
	expiryBucket = []byte("expiry")
	formatKey    = []byte("format")

	castagnoli = crc32.MakeTable(crc32.Castagnoli)
	errDamaged = errors.New("stored data is damaged")
)

// prepare gives an empty file its buckets, and refuses a file that this release cannot read.
func prepare(tx *bolt.Tx) error {
	buckets := [][]byte{metaBucket, headsBucket, dataBucket, expiryBucket}
	if first, _ := tx.Cursor().First(); first == nil {
		for _, name := range buckets {
			if _, err := tx.CreateBucket(name); err != nil {
				return err
			}
		}
		return tx.Bucket(metaBucket).Put(formatKey, []byte(format))
	}
	if meta := tx.Bucket(metaBucket); meta != nil && string(meta.Get(formatKey)) != format {
		return fmt.Errorf("it has format %q and this release reads format %q; run the release that wrote it",
			meta.Get(formatKey), format)
	}
	for _, name := range buckets {
		if tx.Bucket(name) == nil {
			return fmt.Errorf("%w: the bucket %q is missing", errDamaged, name)
		}
	}
	return nil
}

func checksum(name, payload []byte) uint32 {
	return crc32.Update(crc32.Checksum(name, castagnoli), castagnoli, payload)
}

func seal(name, payload []byte) []byte {
	record := binary.BigEndian.AppendUint32(make([]byte, 0, 4+len(payload)), checksum(name, payload))
	return append(record, payload...)
}

func unseal(name, record []byte) ([]byte, error) {
	if len(record) < 4 || binary.BigEndian.Uint32(record) != checksum(name, record[4:]) {
		return nil, errDamaged
	}
	return record[4:], nil
}

func encodeHead(name []byte, value *pb.Value) ([]byte, error) {
	size := binary.BigEndian.AppendUint64(nil, uint64(Size(value)))
	payload, err := proto.MarshalOptions{}.MarshalAppend(size, Head(value))
	return seal(name, payload), err
}

// decodeHead returns a value without its data, and the size of the whole value.
func decodeHead(name, record []byte) (*pb.Value, int64, error) {
	payload, err := unseal(name, record)
	head := &pb.Value{}
	if err != nil || len(payload) < 8 || proto.Unmarshal(payload[8:], head) != nil {
		return nil, 0, errDamaged
	}
	return head, int64(binary.BigEndian.Uint64(payload)), nil
}

func expiryKey(name []byte, expiresAt int64) []byte {
	return append(binary.BigEndian.AppendUint64(nil, uint64(expiresAt)), name...)
}

// readValue returns nil if there is no such value.
func readValue(tx *bolt.Tx, name []byte) (*pb.Value, error) {
	headRecord, dataRecord := tx.Bucket(headsBucket).Get(name), tx.Bucket(dataBucket).Get(name)
	if headRecord == nil && dataRecord == nil {
		return nil, nil
	}
	value, _, err := decodeHead(name, headRecord)
	if err != nil {
		return nil, err
	}
	data, err := unseal(name, dataRecord)
	if err != nil {
		return nil, err
	}
	value.Data = append([]byte(nil), data...)
	return value, nil
}
