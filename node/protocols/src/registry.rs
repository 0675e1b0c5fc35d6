//! Turns the list of folders into one type that can stand for any of their protocols.

use crate::BuiltIn;

/// Something to be done with a protocol, whichever it is.
pub trait Visitor {
    type Output;

    fn visit<B: BuiltIn>(self, choice: B) -> Self::Output;
}

/// Each folder must have a type `Choice` that is [`BuiltIn`].
macro_rules! register {
    ($($folder:ident,)+) => {
        $(pub mod $folder;)+

        /// A built-in protocol with its options.
        #[derive(Clone, Copy, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
        #[serde(untagged)]
        #[expect(non_camel_case_types, reason = "a variant is named after its folder")]
        pub enum Choice {
            $($folder($folder::Choice),)+
        }

        pub const FAMILIES: &[ProtocolFamily] = &[
            $(ProtocolFamily::of::<$folder::Choice>(|options| BuiltIn::choose(options).map(Choice::$folder)),)+
        ];

        impl Choice {
            pub fn accept<V: Visitor>(self, visitor: V) -> V::Output {
                match self {
                    $(Self::$folder(choice) => visitor.visit(choice),)+
                }
            }

            pub fn bounds(self, params: &pulse_node::Params, start_within: pulse_node::Span) -> Spec {
                match self {
                    $(Self::$folder(choice) => choice.bounds(params, start_within),)+
                }
            }

            pub fn oracle(self) -> Option<&'static oracle::OracleType> {
                match self {
                    $(Self::$folder(choice) => choice.oracle(),)+
                }
            }

            /// The folder's own type, if that is `B`.
            pub fn as_a<B: BuiltIn>(&self) -> Option<B> {
                let own: &dyn std::any::Any = match self {
                    $(Self::$folder(choice) => choice,)+
                };
                own.downcast_ref().copied()
            }
        }

        impl std::fmt::Display for Choice {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                match self {
                    $(Self::$folder(choice) => choice.fmt(f),)+
                }
            }
        }
    };
}
pub(crate) use register;
