//! Which credentials go with a URL: those of the secret that fits it best, else the environment's, else none.

mod environment;
mod secret;

use std::io::ErrorKind;

pub(super) use self::environment::Environment;
use self::secret::Options;
pub(super) use self::secret::Secret;
use super::failure::{Failure, Outcome};
use super::location::{Location, Service};

/// The options that prove who the user is.
const KEYS: [&str; 10] = [
    "key_id",
    "secret",
    "session_token",
    "bearer_token",
    "account_key",
    "sas_token",
    "connection_string",
    "azure_client_secret",
    "google_service_account",
    "google_application_credentials",
];

/// All that it takes to reach one bucket. It has no `Debug`, so that it cannot get into a log.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct Access {
    pub service: Service,
    pub bucket: String,
    pub uses_chain: bool,
    secret_name: Option<String>,
    options: Options,
}

impl Access {
    pub fn new(
        location: &Location,
        secret: Option<&Secret>,
        environment: &Environment,
    ) -> Outcome<Access> {
        let mut access = Access {
            service: location.service,
            bucket: location.authority().to_owned(),
            uses_chain: secret.is_some_and(|secret| secret.uses_chain),
            secret_name: secret.map(|secret| secret.name.clone()),
            options: secret
                .map(|secret| secret.options.clone())
                .unwrap_or_default(),
        };
        // A secret without keys means no keys, so that the environment's do not go to whichever endpoint it names.
        let asks_for_keys =
            secret.is_none() || access.uses_chain || access.get("profile").is_some();
        let with_keys = asks_for_keys && !access.has_keys();
        environment.complete(
            &mut access.options,
            access.service,
            with_keys,
            access.uses_chain,
        )?;
        if access.get("key_id").is_some() != access.get("secret").is_some() {
            return Err(invalid(
                "the environment has only one of the access key's ID and its secret",
            ));
        }
        match access.service {
            Service::Azure => access.find_azure_account()?,
            Service::Gcs if access.get("key_id").is_some() => {
                access
                    .options
                    .entry("endpoint")
                    .or_insert("storage.googleapis.com".into());
            }
            _ => {}
        }
        let is_valid = |endpoint: String| {
            url::Url::parse(&endpoint).is_ok_and(|url| url.scheme().starts_with("http"))
        };
        if !access.endpoint().is_none_or(is_valid) {
            return Err(invalid("the endpoint is not a host or an HTTP address"));
        }
        let is_name = |name: &str| {
            name.bytes()
                .all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte))
        };
        if !["region", "account_name"]
            .iter()
            .all(|option| access.get(option).is_none_or(is_name))
        {
            return Err(invalid("the region or the account is not a plain name"));
        }
        Ok(access)
    }

    fn find_azure_account(&mut self) -> Outcome<()> {
        let connection = self.options.remove("connection_string").unwrap_or_default();
        for (name, value) in connection
            .split(';')
            .filter_map(|pair| pair.split_once('='))
        {
            let option = match &*name.trim().to_lowercase() {
                "accountname" => "account_name",
                "accountkey" => "account_key",
                "sharedaccesssignature" => "sas_token",
                "blobendpoint" => "endpoint",
                _ => continue,
            };
            self.options.insert(option, value.trim().to_owned());
        }
        // As in abfss://container@account.dfs.core.windows.net.
        if let Some((container, host)) = self.bucket.clone().split_once('@') {
            let account = host.split('.').next().unwrap_or(host);
            let given = self.options.insert("account_name", account.to_owned());
            if given.is_some_and(|given| !given.eq_ignore_ascii_case(account)) {
                // What belongs to one account does not go to another.
                for option in ["account_key", "sas_token", "endpoint"] {
                    self.options.remove(option);
                }
            }
            self.bucket = container.to_owned();
        }
        match self.get("account_name") {
            Some(_) => Ok(()),
            None => Err(invalid(
                "no storage account is named; use CREATE SECRET (TYPE azure, ACCOUNT_NAME '...')",
            )),
        }
    }

    pub fn get(&self, option: &str) -> Option<&str> {
        self.options.get(option).map(String::as_str)
    }

    /// With its scheme.
    pub fn endpoint(&self) -> Option<String> {
        let endpoint = self.get("endpoint")?.trim_end_matches('/');
        Some(match self.get("use_ssl") {
            _ if endpoint.contains("://") => endpoint.to_owned(),
            Some("false") => format!("http://{endpoint}"),
            _ => format!("https://{endpoint}"),
        })
    }

    fn has_keys(&self) -> bool {
        KEYS.iter().any(|key| self.options.contains_key(key))
    }

    pub fn is_unsigned(&self) -> bool {
        !self.uses_chain && !self.has_keys()
    }

    /// The options that go to `object_store` as they are. They have its names, which start with the cloud's.
    pub fn library_options(&self) -> impl Iterator<Item = (&str, &str)> {
        let is_its = |name: &str| {
            ["aws_", "google_", "azure_"]
                .iter()
                .any(|cloud| name.starts_with(cloud))
        };
        let options = self
            .options
            .iter()
            .map(|(name, value)| (*name, value.as_str()));
        options.filter(move |(name, _)| is_its(name))
    }

    pub fn in_region(&self, region: &str) -> Access {
        let mut moved = self.clone();
        moved.options.insert("region", region.to_owned());
        moved
    }

    /// A library's message, without any key that it repeats.
    pub fn hide_keys(&self, message: String) -> String {
        let keys = KEYS
            .iter()
            .filter(|key| !key.starts_with("google_"))
            .filter_map(|key| self.get(key));
        keys.filter(|key| !key.is_empty())
            .fold(message, |message, key| message.replace(key, "***"))
    }

    /// What to add to a refusal.
    pub fn advice(&self) -> String {
        match &self.secret_name {
            _ if self.is_unsigned() => {
                "; the request was not signed, since no secret or variable gives keys".into()
            }
            Some(name) => format!("; the request was signed with the secret \"{name}\""),
            None => "; the request was signed with the environment's keys".into(),
        }
    }
}

fn invalid(message: &str) -> Failure {
    Failure::new(ErrorKind::InvalidInput, message)
}
