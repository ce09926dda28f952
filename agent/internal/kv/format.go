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
//
// Format 1.1 continues a long data record under name, number (2), from 1 on. bbolt keeps neighbours
// in one run of pages, so a whole record would be copied at each write beside it, and leave holes
// that nothing fits. A file gets this format with its first such record.

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"regexp"
	"slices"

	bolt "go.etcd.io/bbolt"
	"google.golang.org/protobuf/proto"

	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

const (
	format           = "1"
	formatWithPieces = "1.1"
	pieceSize        = 32 << 10
)

var (
	metaBucket    = []byte("meta")
	headsBucket   = []byte("heads")
	dataBucket    = []byte("data")
	expiryBucket  = []byte("expiry")
	buckets       = [][]byte{metaBucket, headsBucket, dataBucket, expiryBucket}
	formatKey     = []byte("format")
	formatPattern = regexp.MustCompile(`^[0-9][0-9.]*$`)

	castagnoli     = crc32.MakeTable(crc32.Castagnoli)
	errDamaged     = errors.New("stored data is damaged")
	errLaterFormat = errors.New("a later release wrote it, and only such a release can read it")
)

// prepare gives an empty file its buckets, and refuses a file that this release cannot read.
func prepare(tx *bolt.Tx) error {
	if first, _ := tx.Cursor().First(); first == nil {
		for _, name := range buckets {
			if _, err := tx.CreateBucket(name); err != nil {
				return err
			}
		}
		return tx.Bucket(metaBucket).Put(formatKey, []byte(format))
	}
	return checkFormat(tx)
}

func checkFormat(tx *bolt.Tx) error {
	for _, name := range buckets {
		bucket := tx.Bucket(name)
		if bucket == nil {
			return fmt.Errorf("%w: the bucket %q is missing", errBroken, name)
		}
		if found := string(bucket.Get(formatKey)); bytes.Equal(name, metaBucket) && found != format && found != formatWithPieces {
			if !formatPattern.MatchString(found) {
				return fmt.Errorf("%w: it names no format", errBroken)
			}
			return fmt.Errorf("it has format %q: %w", found, errLaterFormat)
		}
	}
	return nil
}

func pieceKey(name []byte, number int) []byte {
	if number == 0 {
		return name
	}
	return binary.BigEndian.AppendUint16(bytes.Clone(name), uint16(number))
}

func putData(tx *bolt.Tx, name, record []byte) error {
	if len(record) > pieceSize {
		if err := tx.Bucket(metaBucket).Put(formatKey, []byte(formatWithPieces)); err != nil {
			return err
		}
	}
	for number, piece := range slices.Collect(slices.Chunk(record, pieceSize)) {
		if err := tx.Bucket(dataBucket).Put(pieceKey(name, number), piece); err != nil {
			return err
		}
	}
	return nil
}

// pieces returns the parts of a data record, which are valid during the transaction.
func pieces(tx *bolt.Tx, name []byte) [][]byte {
	var found [][]byte
	bucket := tx.Bucket(dataBucket)
	for piece := bucket.Get(name); piece != nil; piece = bucket.Get(pieceKey(name, len(found))) {
		found = append(found, piece)
	}
	return found
}

func deleteData(tx *bolt.Tx, name []byte) error {
	bucket := tx.Bucket(dataBucket)
	for number := 0; bucket.Get(pieceKey(name, number)) != nil; number++ {
		if err := bucket.Delete(pieceKey(name, number)); err != nil {
			return err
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
	headRecord, dataRecord := tx.Bucket(headsBucket).Get(name), slices.Concat(pieces(tx, name)...)
	if headRecord == nil && len(dataRecord) == 0 {
		return nil, nil
	}
	value, _, err := decodeHead(name, headRecord)
	if err != nil {
		return nil, err
	}
	if value.Data, err = unseal(name, dataRecord); err != nil {
		return nil, err
	}
	return value, nil
}
