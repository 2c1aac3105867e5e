//! Decrypts the passwords that `mvn --encrypt-password` and `mvn --encrypt-master-password` write.
//!
//! Such a password is Base64 in braces. Its bytes are a salt, one byte with the length of the filler, the ciphertext,
//! and the filler. The cipher is AES-128-CBC, whose key and IV are the halves of the SHA-256 of passphrase and salt.

use aes::cipher::{BlockModeDecrypt, KeyIvInit, block_padding::Pkcs7};
use base64::prelude::{BASE64_STANDARD, Engine};
use sha2::{Digest, Sha256};

const SALT_SIZE: usize = 8;
const KEY_SIZE: usize = 16;
const BLOCK_SIZE: usize = 16;

pub struct EncryptedPassword {
    salt: [u8; SALT_SIZE],
    ciphertext: Vec<u8>,
}

impl EncryptedPassword {
    /// Returns `None` unless the text has an encrypted value in braces. Maven allows a comment around the braces.
    pub fn parse(text: &str) -> Option<Self> {
        let (before_closing_brace, _) = text.split_once('}')?;
        let (_, in_braces) = before_closing_brace.rsplit_once('{')?;
        let base64: String = in_braces.split_whitespace().collect();
        let bytes = BASE64_STANDARD.decode(base64).ok()?;

        let (salt, after_salt) = bytes.split_first_chunk::<SALT_SIZE>()?;
        let (filler_length, with_filler) = after_salt.split_first()?;
        let ciphertext_length = with_filler.len().checked_sub(usize::from(*filler_length))?;
        if ciphertext_length == 0 || !ciphertext_length.is_multiple_of(BLOCK_SIZE) {
            return None;
        }
        Some(Self { salt: *salt, ciphertext: with_filler[..ciphertext_length].to_vec() })
    }

    /// Returns `None` if the result is not padded UTF-8, which is how a wrong passphrase shows.
    pub fn decrypt(&self, passphrase: &str) -> Option<String> {
        let digest = Sha256::new().chain_update(passphrase).chain_update(self.salt).finalize();
        let (key, iv) = digest.split_at(KEY_SIZE);
        let cipher = cbc::Decryptor::<aes::Aes128>::new_from_slices(key, iv).ok()?;
        let plaintext = cipher.decrypt_padded_vec::<Pkcs7>(&self.ciphertext).ok()?;
        String::from_utf8(plaintext).ok()
    }
}
