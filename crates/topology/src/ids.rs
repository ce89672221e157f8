//! Identifiers. Only a topology or network hands them out, so each names something that exists.

macro_rules! id {
    ($name:ident, $doc:literal) => {
        #[doc = $doc]
        ///
        /// It is valid only for the value that handed it out.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub struct $name(pub(crate) u32);

        impl $name {
            /// The position in order of insertion, for indexing slices.
            pub fn index(self) -> usize {
                self.0 as usize
            }
        }
    };
}

id!(NodeId, "A node of a topology.");
id!(LinkId, "A directed link of a topology.");
id!(FlowId, "A flow of a network.");
