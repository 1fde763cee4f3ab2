#pragma once

#include <Eigen/Core>
#include <cmath>

namespace glomap_ext {

// What the images of one camera share. Each of COLMAP's models is a family with some terms zero.
struct Lens {
  enum Family {
    kPerspective,
    kFisheye,
    kRadTanFisheye,  // its decentring acts after the radial terms, not beside them
    kFov,
    kDivision,
    kUnified,
    kEquirectangular,
    kNumFamilies
  };
  // The solver takes them in blocks of eight. Most lenses need only the first.
  enum Parameter {
    kLogFocal,
    kLogAspect,
    kCenterX,
    kCenterY,
    kK1,
    kK2,
    kK3,
    kReadout,
    kK4,
    kK5,
    kK6,
    kP1,
    kP2,
    kStretch3,
    kStretch5,
    kHalfWidth,  // the unit of the stretch; never free
    kSx1,
    kSx2,
    kSy1,
    kSy2,
    kDriftX,  // the principal point moves by this for each unit of an image's zoom
    kDriftY
  };
  static constexpr int kBlocks = 3, kSize = 8 * kBlocks;
  using Parameters = Eigen::Matrix<double, kSize, 1>;

  Parameters parameters = Parameters::Zero();
  Family family = kPerspective;

  double operator[](Parameter parameter) const { return parameters[parameter]; }

  Eigen::Vector2d Focal() const {
    return {std::exp(parameters[kLogFocal]),
            std::exp(parameters[kLogFocal] + parameters[kLogAspect])};
  }

  bool IsDecentred() const {
    return !parameters.segment<2>(kP1).isZero(0) || !parameters.segment<4>(kSx1).isZero(0);
  }

  bool IsStretched() const { return !parameters.segment<2>(kStretch3).isZero(0); }

  // A polynomial in the first block describes it.
  bool IsSimple() const {
    return (family == kPerspective || family == kFisheye) && parameters.segment<3>(kK4).isZero(0) &&
           !IsDecentred() && !IsStretched();
  }
};

}  // namespace glomap_ext
